import unittest

from scruple_guest import ANY, Duration, FakeAgent, Time


class FakeTest(unittest.TestCase):
    def test_patterns_match_as_in_rules(self):
        agent = FakeAgent().with_fact("paid", {"to": "ann", "sum": 3}, 1)
        patterns = [({"to": "ann"}, 1.0), ({"to": "bob"}, ANY), (ANY, True)]
        self.assertEqual([len(agent.facts("paid", *pattern)) for pattern in patterns], [1, 0, 0])
        self.assertRaises(LookupError, agent.facts, "paid", ANY, ANY, ANY)

    def test_the_past_comes_newest_first(self):
        agent = FakeAgent()
        for n, at in [(1, 20), (2, 10), (3, 20), (4, 5)]:
            agent.with_event("ping", n, at=Time(at))
        self.assertEqual([ping.args[0] for ping in agent.past("ping", ANY, limit=3)], [3, 1, 2])

    def test_times_and_durations_are_not_confused(self):
        self.assertEqual((Time(5) - Time(2), Time(5) - Duration(2)), (Duration(3), Time(3)))
        self.assertRaises(TypeError, lambda: Time(5) + Time(2))
