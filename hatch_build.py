"""A build hook that puts the notebooks and data into the wheel."""

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Bundle(BuildHookInterface):
    def initialize(self, version, build_data):
        if version != "editable":  # a checkout reads them where they are
            build_data["force_include"].update({"notebooks": "ulamlab/notebooks", "data": "ulamlab/data"})
