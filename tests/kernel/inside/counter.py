import os

from softplc import Program


class Counter(Program):
    retained = ("count", "twice", "400001-402000")

    def setup(self):
        self.count = self.twice = 0

    def scan(self):
        words = self.memory.words("400001", 2000)
        if self.first_scan:
            assert (self.twice, set(words.tolist())) == (2 * self.count, {self.count})
            print("found", self.count)
            self.cut_at = self.count + 100 * (1 + float(os.environ["CUT_AFTER"]))
        self.count += 1
        self.twice = 2 * self.count
        words[:] = self.count
        if self.count >= self.cut_at:
            print(f"count {self.count}\n@@cut")
