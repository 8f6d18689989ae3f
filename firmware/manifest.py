# Freezes the agent into a MicroPython firmware. In your board's manifest:
#
#     include("path/to/bitbandit/firmware/manifest.py")
#
# Add viper=False for a port without a native emitter. See docs/flashing.md.
# ruff: noqa: F821

import json

options.defaults(viper=True)

with open("../package.json") as file:  # a manifest runs in its own folder
    listed = json.load(file)

metadata(description="The bitbandit agent", version=listed["version"])

for path, source in listed["urls"]:
    if options.viper or not path.endswith("_viper.py"):
        module(path, base_path="../" + source.removesuffix("/" + path))
