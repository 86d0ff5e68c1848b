include: "workflow/Snakefile"


# An included file does not pass its default target on.
workflow.default_target = "all"
