"""The settings of an audit."""

from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field

from fdp_engine.models.values import Value

Method = Literal["exact", "baybox", "sequential"]
Gamma = Annotated[float, Field(ge=1e-30, le=0.5, strict=True)]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Count = Annotated[int, Field(ge=1, le=10**9, strict=True)]


class Options(Value):
    """Settings beyond the method, γ and the seed. In Python each is a keyword argument."""

    delta: float = Field(1e-5, gt=0, lt=1, strict=True)
    """The δ at which `bounds.epsilon_lower`, `fit.epsilon` and `limits.epsilon_ceiling` are stated."""
    float_bits: bool = Field(False, strict=True)
    """Also look at the bit pattern of each float. Most textbook float mechanisms fail this."""
    paired: bool | None = Field(None, strict=True)
    """Whether row i of both sides came from one seed. Unset, any sign of that is allowed for."""
    keep_columns: bool = Field(False, strict=True)
    """Audit every column of drawn samples, also those that look like row numbers, seeds, times or labels."""
    keep_spelling: bool = Field(False, strict=True)
    """Tell apart two spellings of one value in drawn samples, such as null and NaN, or `red` and `Red`."""
    keep_padding: bool = Field(False, strict=True)
    """Count the missing outputs at the end of a side, which otherwise are taken for padding."""
    symmetrize: bool = Field(False, strict=True)
    """Report the symmetric hull of the estimated curve. It has no bearing on the verdict."""
    h: float | None = Field(None, ge=1e-6, le=100, strict=True)
    """PLRT's perturbation width. Unset, `baybox` takes 0.1 and the other methods adapt it."""
    eta_max: float = Field(15.0, ge=1e-3, le=1e6, strict=True)
    """The largest of `baybox`'s 1,000 likelihood-ratio thresholds."""
    n1: Count | None = None
    """`baybox`: samples per side for PLRT. Unset, what `n2` leaves, or a third."""
    n2: Count | None = None
    """`baybox`: samples per side to train the k-NN, and as many again to count it."""
    k: Count | None = None
    """Neighbours in the k-NN vote. Unset, the square root of the training size."""
    bandwidth: float | None = Field(None, ge=1e-300, le=1e300, strict=True)
    """`baybox`: the kernel's bandwidth, in the outputs' unit. Unset, Sheather–Jones."""


class Tuning(TypedDict, total=False):
    """The options that tune the paper's estimators, as keywords. `Options` describes each."""

    h: float | None
    eta_max: float
    n1: int | None
    n2: int | None
    k: int | None
    bandwidth: float | None


class Settings(Value):
    """Everything that shapes an audit, besides its samples and its claim."""

    method: Method = "exact"
    gamma: Gamma = 0.05
    """A true claim is called a violation with at most this probability."""
    seed: Seed | None = None
    """The same samples and seed give the same result. Unset, one is drawn and reported."""
    options: Options = Options()

    def keywords(self) -> dict[str, Any]:
        """These settings as keyword arguments of `audit` and `audit_mechanism`."""
        return {"method": self.method, "gamma": self.gamma, "seed": self.seed, **self.options.model_dump()}
