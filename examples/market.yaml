v: 1
market: h100
unit: 1  # Chips are granted in multiples of this. Without it they are divisible.

# The org chart. Only the root has no parent.
nodes:
  - {node: acme}
  - {node: research, parent: acme}
  - {node: vision, parent: research}
  - {node: speech, parent: research}
  - {node: product, parent: acme}
  - {node: search, parent: product}
  - {node: ads, parent: product}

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

# A team spends at most its budget, on at most its cap.
demand:
  - {node: vision, resource: global, budget: 300, cap: unlimited}
  - {node: speech, resource: us, budget: 100, cap: 8}
  - {node: search, resource: global, budget: 200, cap: 48}
  - {node: ads, resource: eu, budget: 400, cap: 40}
