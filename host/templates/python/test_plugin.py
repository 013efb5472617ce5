import unittest

from plugin import Settings, left, over, restock
from scruple_guest import Effect, FakeAgent


class PluginTest(unittest.TestCase):
    def test_over(self):
        self.assertTrue(over(Settings(threshold=5), 6))
        self.assertFalse(over(Settings(threshold=5), 5))

    def test_left(self):
        agent = FakeAgent().with_fact("stock", "water", 6).with_fact("stock", "oil", 2)
        self.assertEqual(left(agent, "oil"), [(2,)])

    def test_restock(self):
        self.assertEqual(restock("oil"), [Effect.act("order", "oil", 10)])
