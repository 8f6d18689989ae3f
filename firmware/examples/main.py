"""Waters a plant. Replace the three functions with your sensors and your pump."""

from garden import measure_growth, read_sensors, water  # type: ignore[import-not-found]

from bitbandit_agent import Agent

agent = Agent()
while True:
    decision = agent.choose(read_sensors())  # [moisture, temperature, light]
    water(decision.name)
    agent.wait(60_000)
    agent.report(decision, measure_growth())
