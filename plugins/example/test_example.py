from trackkit.testing import MonitorConformance


class TestConformance(MonitorConformance):
    name = "example"
