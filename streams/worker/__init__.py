"""The service: a Faust agent folds the input, and a timer clears and commits each partition's markets."""
