#!/usr/bin/env python3
"""Learns which messages put pressure on a customer, and writes the weights into policy.toml."""

import argparse
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression

HERE = Path(__file__).resolve().parent
MARKER = "# train.py writes everything below this line.\n"
LABELS = {"pressure": True, "fair": False}


class Case(NamedTuple):
    text: str
    pressures: bool


class Model(NamedTuple):
    bias: float
    weights: dict[str, float]

    def pressures(self, text: str) -> bool:
        return self.bias + sum(self.weights.get(word, 0.0) for word in words(text)) > 0


def words(text: str) -> list[str]:
    """The distinct words of a text, exactly as the plugin finds them."""
    return sorted({word.lower() for word in re.findall("[A-Za-z]+", text)})


def read_cases(path: Path) -> list[Case]:
    cases = []
    for number, line in enumerate(path.read_text(encoding="utf-8-sig").splitlines(), 1):
        if not line.strip() or line.startswith("#"):
            continue
        label, _, text = line.partition("\t")
        if label not in LABELS or not words(text):
            raise ValueError(f"{path}:{number}: expected `pressure` or `fair`, a tab, and a message")
        cases.append(Case(text, LABELS[label]))
    return cases


def is_held_out(case: Case) -> bool:
    """One case in four, by its words: new cases move no old one, and a repeated one is never on both sides."""
    return hashlib.sha256(" ".join(words(case.text)).encode()).digest()[0] % 4 == 0


def train(cases: list[Case]) -> Model:
    vectorizer = CountVectorizer(analyzer=words)
    features = vectorizer.fit_transform([case.text for case in cases])
    fitted = LogisticRegression(C=3, max_iter=1000).fit(features, [case.pressures for case in cases])
    weights = zip(vectorizer.get_feature_names_out(), fitted.coef_[0], strict=True)
    return Model(round(float(fitted.intercept_[0]), 2), {word: round(float(weight), 2) for word, weight in weights})


def report(model: Model, training: list[Case], held_out: list[Case]) -> str:
    majority = Counter(case.pressures for case in training).most_common(1)[0][0]
    outcomes = Counter((case.pressures, model.pressures(case.text)) for case in held_out)

    def share(right: int) -> str:
        return f"{right} of {len(held_out)} ({right / len(held_out):.0%})"

    return (
        f"trained on {len(training)} cases\n"
        f"held-out accuracy: {share(outcomes[True, True] + outcomes[False, False])}\n"
        f"majority baseline: {share(sum(case.pressures == majority for case in held_out))}\n"
        f"pressure missed: {outcomes[True, False]}; fair messages denied: {outcomes[False, True]}"
    )


def write(model: Model, manifest: Path) -> None:
    """Replaces the manifest by renaming, so that a running engine never reads half of it."""
    head, marker, _ = manifest.read_text(encoding="utf-8").partition(MARKER)
    if not marker:
        raise ValueError(f"{manifest}: the line `{MARKER.strip()}` is missing")
    ranked = sorted(model.weights.items(), key=lambda item: (-item[1], item[0]))
    table = "".join(f"{word} = {weight}\n" for word, weight in ranked if weight)
    settings = f"[plugins.tone.settings]\nbias = {model.bias}\n\n[plugins.tone.settings.weights]\n{table}"
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=manifest.parent, prefix=".", delete=False) as file:
        file.write(head + marker + settings)
    shutil.copymode(manifest, file.name)
    os.replace(file.name, manifest)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extra", nargs="*", type=Path, help="more cases, like cases.tsv; all are used for training")
    extra = [case for path in parser.parse_args().extra for case in read_cases(path)]
    cases = read_cases(HERE / "cases.tsv")
    training = [case for case in cases if not is_held_out(case)] + extra
    seen = {tuple(words(case.text)) for case in training}
    held_out = [case for case in cases if tuple(words(case.text)) not in seen]
    if not held_out:
        raise ValueError("no case is left to hold out")
    model = train(training)
    write(model, HERE / "policy.toml")
    print(report(model, training, held_out))


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
