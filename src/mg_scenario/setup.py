"""For colcon. pip uses the repository's pyproject.toml."""

from setuptools import find_packages, setup

setup(
    name="mg_scenario",
    version="0.4.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "data/*", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mg_scenario"]),
        ("share/mg_scenario", ["package.xml"]),
    ],
)
