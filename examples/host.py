"""Drives `scruple run` through its pipes. Further arguments, such as `--state FILE`, go to that command."""

import json
import subprocess
import sys
import uuid
from pathlib import Path
from typing import IO, Any

Json = dict[str, Any]


class Scruple:
    """One running engine."""

    def __init__(self, requests: IO[str], replies: IO[str]) -> None:
        self.requests = requests
        self.replies = replies

    def send(self, message: Json) -> None:
        print(json.dumps(message), file=self.requests, flush=True)

    def submit(self, message: Json) -> list[Json]:
        """Sends an input, carries out the repairs that come, and returns the outputs."""
        name = str(uuid.uuid4())
        self.send({**message, "id": name})
        outputs: list[Json] = []
        for line in self.replies:
            output: Json = json.loads(line)
            if output.get("input") == name:
                if output["kind"] == "error":
                    raise ValueError(output["why"])
                return outputs
            outputs.append(output)
            if output["kind"] == "do":
                print("repair:", output["action"], *output["args"])
                if "id" in output:
                    self.send({"ack": output["id"]})
        raise EOFError("scruple has stopped")

    def denial(self, attempt: Json) -> str | None:
        """Why the action may not be taken, or None if it may."""
        for output in self.submit(attempt):
            if output["kind"] == "allowed":
                return None
            if output["kind"] == "denied" and not output.get("repair"):
                return str(output["why"])
        return "there was no decision"


def main() -> None:
    policy = str(Path(__file__).with_name("pay.rules"))
    command = ["scruple", "run", policy, "--clock", "inputs", *sys.argv[1:]]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8") as child:
        assert child.stdin and child.stdout
        scruple = Scruple(child.stdin, child.stdout)
        for invoice, amount in [("A-1", 60), ("A-2", 70), ("A-3", 30)]:
            why = scruple.denial({"attempt": "pay", "args": [invoice, amount]})
            print(f"paid {amount} for {invoice}" if why is None else f"denied: {why}")
        scruple.submit({"time": 60, "event": "receipt", "args": ["A-1"]})
        scruple.submit({"time": 3600})
        child.communicate()
    sys.exit(child.returncode)


if __name__ == "__main__":
    main()
