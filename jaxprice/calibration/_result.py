"""What a fit returns."""

from typing import Any

from jax import Array

from jaxprice._core.printing import Printed, batch_frame, pandas
from jaxprice._core.trees import entries


class Fit(Printed):
    """What `calibrate` returns.

    Attributes:
        model: The fitted model.
        residuals: Model minus market, in the quotes' units and shape; NaN where there is no quote.
        status: One `Status` for the whole fit, as an integer.
        steps: The number of steps that the optimiser took.
        standard_errors: An object of the model's class with each field's standard error; zero where it was frozen.

    Examples:
        >>> ladder = jp.Option(jp.Call([90.0, 100.0, 110.0]), 1.0)
        >>> jp.calibrate(model, ladder, market, implied_vols=[0.27, 0.25, 0.23]).to_frame().round(4)
                   value  standard_error
        parameter
        vol         0.25          0.0115
    """

    model: Any
    residuals: Array
    status: Array
    steps: Array
    standard_errors: Any

    def to_frame(self, table: str = "parameters") -> Any:
        """A pandas DataFrame of the fit.

        Args:
            table: "parameters" for a row for each, with its value and standard error; "residuals" for a row for each
                quote.
        """
        if table == "residuals":
            return batch_frame(self.residuals.shape, {"residual": self.residuals})
        if table != "parameters":
            raise ValueError(f"table must be 'parameters' or 'residuals', got {table!r}")
        values, errors = entries(self.model), entries(self.standard_errors)
        rows = [(name, float(value), float(errors[name])) for name, value in values.items()]
        return pandas().DataFrame(rows, columns=["parameter", "value", "standard_error"]).set_index("parameter")
