"""For colcon. pip uses the repository's pyproject.toml."""

from setuptools import find_packages, setup

setup(
    name="mg_control",
    version="0.4.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "data/*", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/mg_control"]),
        ("share/mg_control", ["package.xml"]),
    ],
    entry_points={"console_scripts": ["controller = mg_control.__main__:main"]},
)
