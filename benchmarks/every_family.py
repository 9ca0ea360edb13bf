"""Does each family train and evaluate on these datasets? python benchmarks/every_family.py DIR ...

The models are small and take five steps: this checks that they fit, not that they are good.
"""

import sys
import tempfile

import learn

MODELS = ("gns-2-8", "segnn-1-8", "segnn-1-8-l2", "egnn-2-8", "painn-2-8")


def main(folders: list[str]) -> int:
    finite = True
    for data in folders:
        for model in MODELS:
            with tempfile.TemporaryDirectory() as run:
                learn.train(data, run, model=model, steps=5, validation_rollouts=1)
                result = learn.evaluate(run, horizon=5, rollouts=1, sinkhorn_every=5)
            errors = {key: result[key] for key in result["baseline"]}
            finite &= None not in errors.values() and result["sinkhorn_converged"]
            print(data, model, errors, flush=True)
    return int(not finite)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
