"""Puts a function of either form behind the batch protocol."""

from typing import Any

from fdp_engine.calling.forms import check_call, is_batched
from fdp_engine.calling.runs import Call, Function, Runs, generator_for, wants_generator
from fdp_engine.outputs.transport import output_as_json
from fdp_engine.outputs.values import Raised


def as_batch_function(function: Function, batched: bool | None = None) -> Function:
    """`run(dataset, n, **params)`, which gives n outputs of `function`.

    Unless `batched` is given, the first call tells the function's form, and raises InputError if that is in
    doubt. The outputs of a one-run function come back as JSON, with each exception as an outcome.
    """
    forms: dict[frozenset[str], bool] = {}

    def run(dataset: Any, n: int, /, **params: Any) -> Any:
        names = frozenset(params)
        if names not in forms:
            form = is_batched(function, params, lambda: dataset) if batched is None else batched
            check_call(function, params, batched=form)
            forms[names] = form
        if forms[names]:
            generator = {"rng": generator_for(None, 0)} if wants_generator(function, params) else {}
            return function(dataset, n, **params, **generator)
        runs = Runs.on(1)
        call = Call(function, params, seed=None)
        for _ in call.run([(dataset, ())], range(n), 0, runs, lambda output, _: output_as_json(output)):
            pass
        outputs = runs.outputs[0]
        return [output_as_json(one) if isinstance(one, Raised) else one for one in outputs]

    return run
