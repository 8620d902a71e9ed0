"""Small random models and tables, whose answers are judged by relations that need no reference.

`worlds` draws a model and its data, `layouts` writes the data as people do, `plain` is a slow
filter to compare with, and `judges` holds the relations. To try many, or to repeat some:

    cd tests && python -m random_models --minutes 60
    cd tests && python -m random_models 12 345
"""
