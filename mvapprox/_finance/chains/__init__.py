"""From a raw chain of bids and asks to volatilities. It knows no model. In reading order:

- `surface` has the public function, which takes the steps below, and its result.
- `reasons` lists why a row can be left out.
- `chain` checks the columns, groups the rows by expiry, and pairs calls with puts.
- `forwards` applies put-call parity to the pairs, with the help of the next three.
- `clusters` groups an expiry's pairs by the forward that they imply.
- `contracts` tells the user's contract from adjusted ones, and from rows before a split.
- `discounts` finds the curve of interest rates, and notices American quotes.
- `smiles` finds the volatilities, and drops those far from their neighbours.
- `robust` has the medians and lines that these steps share.

`parity` is a second public function. It takes the steps of `forwards` for one expiry's prices.
"""
