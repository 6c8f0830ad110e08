"""EURUSD options from a desk's quotes: dates with their settlement lags, strikes from deltas, and premiums.

The quotes are synthetic. Four dates matter. The vol acts from the trade to the expiry. The premium and the spot settle
two business days after the trade, and the exercise two business days after the expiry, so the rates act between those.
"""

import jax
import numpy as np

import jaxprice as jp
from jaxprice.conventions import delta_from_strike, smile_from_quotes, years

jax.config.update("jax_enable_x64", True)

spot, usd, eur = 1.0850, 0.043, 0.024  # the rates are simple, Actual/360, from the spot date to delivery
atm_vol, risk_reversal, butterfly = 0.078, -0.0045, 0.0020  # at 25 delta, with the brokers' strangle
holidays = ["2025-04-18", "2025-04-21"]
trade, expiry = "2025-01-17", "2025-04-16"
spot_date, delivery = np.busday_offset([trade, expiry], 2, holidays=holidays)

maturity, payment = years(trade, [expiry, str(delivery)])
usd_growth, eur_growth = 1 + np.array([usd, eur]) * years(spot_date, delivery, "act/360")
forward = spot * usd_growth / eur_growth
print(f"spot date {spot_date}, delivery {delivery}, forward {forward:.6f}")

# The smile's spot deltas take each currency's growth between the settlement dates, spread over the time to expiry.
quoting = jp.Market(spot, np.log(usd_growth) / maturity, np.log(eur_growth) / maturity)
strikes, vols = smile_from_quotes(atm_vol, risk_reversal, butterfly, maturity, quoting, strangle="market")
is_call = [False, True, True]
deltas = delta_from_strike(strikes, vols, maturity, quoting, is_call=is_call)

# Exercise exchanges the currencies on the delivery date, so the underlying is the forward for that date.
rate = np.log(usd_growth) / years(spot_date, delivery)
market = jp.Market.futures(forward, rate)
options = jp.Option(jp.Vanilla(strikes, is_call), maturity, payment=payment)
values = jp.price(options, jp.BlackScholes(vols), market)
premiums = values / market.discount(years(trade, spot_date))

print(f"{'':>5}{'strike':>9}{'vol':>8}{'delta':>8}{'value today':>13}{'premium':>10}  (USD pips)")
for name, *row in zip(("25P", "ATM", "25C"), strikes, vols, deltas, 1e4 * values, 1e4 * premiums, strict=True):
    print("{:>5}{:9.4f}{:8.2%}{:8.3f}{:13.2f}{:10.2f}".format(name, *row))

# Garman and Kohlhagen's formula, with the rates from the spot date to delivery, gives the same premiums.
np.testing.assert_allclose(premiums, jp.price(jp.Option(options.payoff, maturity), jp.BlackScholes(vols), quoting))
