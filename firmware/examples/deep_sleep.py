"""Waters a plant, and sleeps deeply while it grows. Copy it to an ESP32 as main.py.

Waking runs this file from the top. On a board without RTC memory, keep `saved` in a file.
"""

import machine
from garden import measure_growth, read_sensors, water  # type: ignore[import-not-found]

from bitbandit_agent import Agent

SLEEP_MS = 600_000

agent = Agent()
rtc = machine.RTC()
saved = rtc.memory()
rtc.memory(b"")  # a crash from here on must not report it twice
try:
    slept = machine.reset_cause() == machine.DEEPSLEEP_RESET
    pending = agent.restore(saved, SLEEP_MS if slept else 0)
except ValueError:  # left by a power cut, or by another trial
    pending = []

for decision in pending:
    agent.report(decision, measure_growth())
agent.flush(10_000)  # what cannot leave in that time is saved below

decision = agent.choose(read_sensors())
water(decision.name)
rtc.memory(agent.save(decision))
machine.deepsleep(SLEEP_MS)
