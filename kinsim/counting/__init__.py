"""From lives to counts of kin, for every engine.

`networks` says who is what to each Focal, and `relations` finds that in a whole population. By the rules of the
question, `spans` turns each relation into the ages of Focal at which it counts. `tallies` adds the spans up, into
`histograms`, the `structure` of kin by age and stage, sums by `lineages`, and `pairs` of scenarios.
"""
