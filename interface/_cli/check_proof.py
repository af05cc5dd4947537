"""`quasiopt check-proof`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from quasiopt._cli.options import command
from quasiopt._io.report import Report
from quasiopt.framework.theory.proofs import checker
from quasiopt.framework.utils.errors import InputError


def register(commands: Any) -> None:
    parser = command(commands, "check-proof", _check_proof, "proof.json")
    parser.add_argument(
        "files", nargs=1, type=Path, metavar="FILE", help="what Proof.to_json() has written"
    )


def _check_proof(arguments: Namespace) -> Report:
    """Check a saved proof in exact arithmetic, and state its theorem."""
    (path,) = arguments.files
    if arguments.plot:
        raise InputError("a proof has no figure for --plot")
    with path.open("rb") as file:
        text = file.read(checker.MOST_BYTES + 1)
    try:
        checker.check(proof := checker.parse(text))
    except checker.NotAProof as error:
        raise InputError(f"{path} is not a proof: {error}") from None
    except checker.Invalid as error:
        row = {"file": str(path), "verdict": "invalid"}
        return Report({"Proof": [row]}, [f"The proof is not valid: {error}."], success=False)
    verdict = "valid" if proof["is_symbolic"] else "valid for steps that were only tested"
    row = {"file": str(path), "verdict": verdict, "bound": proof["bound"]}
    return Report({"Proof": [row]}, checker.statement(proof))
