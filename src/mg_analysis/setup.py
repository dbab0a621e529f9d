"""For colcon. pip uses the repository's pyproject.toml."""

from setuptools import find_packages, setup

setup(
    name="mg_analysis",
    version="0.4.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "data/*", "templates/*", "templates/uplot/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mg_analysis"]),
        ("share/mg_analysis", ["package.xml", "plugin.xml"]),
    ],
)
