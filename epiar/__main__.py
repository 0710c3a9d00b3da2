"""`python -m epiar` analyses the endometrial cancer study, to show that the install works."""

import epiar

if __name__ == "__main__":
    pairs = epiar.datasets.load("endometrial")
    print(epiar.ar(pairs).matched(case="case", control="ctrl").summary())
