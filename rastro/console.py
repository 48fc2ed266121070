"""The console's settings as its parts take them, and the SMS route, which serves both units and people."""

from dataclasses import fields
from functools import partial

from fastapi import APIRouter

from console.accounts.texts import answer_text
from console.context import Options
from ingest.intake import Intake
from ingest.registry import Registry
from ingest.sms import sms_routes
from rastro.settings import Settings
from storage.database import Database


def console_options(settings: Settings) -> Options:
    return Options(**{field.name: getattr(settings, field.name) for field in fields(Options)})


def sms_door(settings: Settings, database: Database, registry: Registry, intake: Intake) -> APIRouter:
    secret = settings.sms_secret.get_secret_value() if settings.sms_secret else None
    return sms_routes(registry, intake, secret, partial(answer_text, database, console_options(settings)))
