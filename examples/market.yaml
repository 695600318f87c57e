v: 1
market: h100
unit: 1  # Chips are granted in multiples of this. Without it they are divisible.

# Budgets follow from the shares. The credits only set the scale of prices.
plan: {credits: 1000}

# The org chart. Shares are weights among siblings; a limit is the most taken from above.
nodes:
  - {node: acme}
  - {node: research, parent: acme, shares: 3}
  - {node: vision, parent: research, shares: 2}
  - {node: speech, parent: research, shares: 1}
  - {node: product, parent: acme, shares: 2}
  - {node: search, parent: product, shares: 1}
  - {node: ads, parent: product, shares: 1, limit: 24}

# A chip in us or eu can serve a team that asks for global.
resources:
  - {resource: us, converts_to: [global]}
  - {resource: eu, converts_to: [global]}
  - {resource: global}

# What a node holds serves only that node and those below it.
supply:
  - {node: acme, resource: us, quantity: 64}
  - {node: acme, resource: eu, quantity: 32}
  - {node: research, resource: us, quantity: 16}

# What a node gets first. Whatever it does not ask for serves the others.
guarantees:
  - {node: search, resource: global, quantity: 8}

# The most that each team wants.
demand:
  - {node: vision, resource: global, cap: unlimited}
  - {node: speech, resource: us, cap: 8}
  - {node: search, resource: global, cap: 48}
  - {node: ads, resource: eu, cap: 40}
