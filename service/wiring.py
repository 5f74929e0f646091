"""Names everything that a node serves, runs and reads from the configuration. What is not named here is off."""

from grantlog.scheduling.gate import NO_APP
from grantlog.timekeeping.clock import Clock
from hooks.webhooks.formats import Formats
from service.api import (
    access,
    apps,
    checks,
    clock,
    commands,
    console,
    decision_explanation,
    decisions,
    diff,
    event_types,
    events,
    export,
    feeds,
    filters,
    groups,
    health,
    imports,
    listings,
    login,
    openapi,
    owners,
    plans,
    refresh_tokens,
    relay,
    rules,
    rules_file,
    schema,
    sessions,
    sign_on,
    undo,
    unused,
    verify,
    webhooks,
    whoami,
)
from service.auth.app_clients import ClientSection
from service.auth.delegated_login import close_identity_connections
from service.auth.issuers.settings import JwtSection
from service.auth.jwts import look_after_jwts
from service.auth.passwords import look_after_passwords
from service.auth.sign_on.settings import sign_on_of
from service.config import Config
from service.dialects import dotide, easemob, kii, openfga, urbs, yunba
from service.enforcement import authzen, forward_auth
from service.enforcement.gateway_tokens import GatewaySection
from service.enforcement.mqtt import client_ids, clients, emqx, jwt_logins, mosquitto, rabbitmq
from service.enforcement.mqtt.settings import BrokersSection
from service.feature import Feature, combined
from service.node import Node
from service.quotas import QuotasSection
from service.runtime import declared_webhooks, delivery, key_watch

_CHECKS_AND_COMMANDS = Feature(routes=(checks.routes, commands.routes))

_NATIVE_API = Feature(
    routes=(
        access.routes,
        apps.routes,
        clock.routes,
        console.routes,
        decision_explanation.routes,
        decisions.routes,
        diff.routes,
        event_types.routes,
        events.routes,
        export.routes,
        feeds.routes,
        filters.routes,
        groups.routes,
        health.routes,
        imports.routes,
        listings.routes,
        rules.routes,
        login.routes,
        openapi.routes,
        owners.routes,
        plans.routes,
        refresh_tokens.routes,
        relay.routes,
        rules_file.routes,
        schema.routes,
        sessions.routes,
        sign_on.routes,
        undo.routes,
        unused.routes,
        verify.routes,
        webhooks.routes,
        whoami.routes,
    ),
    scopes=tuple((path, lambda node, request: NO_APP) for path in ("/healthz", "/readyz", "/metrics")),
)

_DELIVERY = Feature(
    # Jobs stop in reverse, so the webhooks' HTTP clients outlive the couriers that use them.
    jobs=(
        delivery.follow_webhooks,
        delivery.dispatch,
        delivery.follow_relay_orders,
        delivery.measure_feeds,
        delivery.relay_decisions,
    ),
    sections=(declared_webhooks.WebhooksSection,),
)

_CREDENTIALS = Feature(jobs=(key_watch.watch_encryption_key, close_identity_connections), sections=(ClientSection,))

_JWTS = Feature(jobs=(look_after_jwts,), sections=(JwtSection,))

_QUOTAS = Feature(sections=(QuotasSection,))

_PASSWORDS = Feature(jobs=(look_after_passwords,))

_GATEWAYS = Feature(routes=(forward_auth.routes,), sections=(GatewaySection,))

_BROKERS = Feature(
    routes=(client_ids.routes, emqx.routes, mosquitto.routes, rabbitmq.routes),
    jobs=(clients.look_after_clients, clients.review_clients, jwt_logins.review_jwt_logins),
    sections=(BrokersSection,),
)

# The router tries an app's routes one by one, so those that are asked most often come first.
FEATURES = combined(
    _CHECKS_AND_COMMANDS,
    _DELIVERY,
    _CREDENTIALS,
    _JWTS,
    _PASSWORDS,
    _QUOTAS,
    authzen.FEATURE,
    _GATEWAYS,
    _BROKERS,
    _NATIVE_API,
    dotide.FEATURE,
    easemob.FEATURE,
    kii.FEATURE,
    openfga.FEATURE,
    urbs.FEATURE,
    yunba.FEATURE,
)


def validate(config: Config) -> None:
    """Raises `CannotStart` for a key under `apps` that nothing reads, or that has a wrong value."""
    config.validate_apps(FEATURES.sections)
    sign_on_of(config)
    declared_webhooks.validate_subscriptions(config, Formats(FEATURES.webhook_formats))


def build_node(config: Config, clock: Clock | None = None) -> Node:
    """A node with every feature, for `application.started`. Raises `CannotStart`."""
    validate(config)
    return Node(config, FEATURES, clock)
