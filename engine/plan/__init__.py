"""From shares, guarantees and limits to the paper's market, and back to each bid's amount.

Theory of operation
-------------------
The solver knows only supply, caps and budgets. A plan derives those, as a function of the stated market
and the balances alone. For one resource the result is hierarchical fair share, exactly.

1. claims.py, guarantees.py: guaranteed chips are handed out first, and leave the market. paper.py takes
   them from the supply. Where several sites could give them, a bid that no price deters does.
2. limits.py: what is left of each limit cuts the caps below it.
3. credits.py: credits go down the chart and over each team's bids. With savings.py, a balance levers them.
4. The solver runs. Steps 2 and 3 must add unlike chips up, and do it by *worth*, which prices give. So with
   several resources there is a fixed number of passes, each with the worth that the last one found.
5. leftovers.py: chips that are still idle go to any bid that can use them within its limits.

granting.py then makes grants of the amounts, and notice.py delays their falls.
"""
