"""Serves the console's page."""

from fastapi import FastAPI

from console.context import Options


def mount(app: FastAPI, options: Options) -> None:
    pass
