"""A contract for import-linter: only a package's own modules import the modules inside it."""

from importlinter import Contract, ContractCheck, output


class ThroughInit(Contract):
    def check(self, graph, verbose):
        found = [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            if not graph.find_children(module)  # a plain module, and no package's __init__
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if not f"{importer}.".startswith(module.rpartition(".")[0] + ".")
        ]
        return ContractCheck(kept=not found, metadata={"imports": found})

    def render_broken_contract(self, check):
        for line in check.metadata["imports"]:
            output.print_error(line)
