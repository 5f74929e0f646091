// A program as a user would write it on the generated types. It has no cast, and throws at the first wrong answer.

import createClient from "openapi-fetch";
import type { components, paths } from "./grantlog.js";

declare const process: { argv: string[] };
const [baseUrl, adminKey] = process.argv.slice(2);

function same(found: unknown, expected: unknown) {
  if (JSON.stringify(found) !== JSON.stringify(expected)) throw new Error(`got ${JSON.stringify(found)}`);
}

const clientOf = (key: string) => createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });
const admin = clientOf(adminKey);
const path = { app: "shop" };
const params = { path };

same((await admin.GET("/readyz")).data?.status, "ready");
same((await admin.POST("/v1/apps", { body: { id: "shop" } })).response.status, 201);

const commands: components["schemas"]["Commands"]["commands"] = [
  { type: "issue_key", name: "web", scope: "check" },
  { type: "register_subject", subject: "user:ann", password: "a password", attributes: { team: "ops" } },
  { type: "add_member", group: "group:staff", member: "user:ann" },
  { type: "grant", subject: "group:staff", actions: ["read"], resource: "doc:1", condition: "context.floor == 2" },
  { type: "grant", subject: "user:ann", actions: ["publish"], resource: "topic:news", ttl: 3600 },
  { type: "grant", subject: "anyone", actions: ["get"], resource: "path:/open" },
];
const changed = await admin.POST("/v1/apps/{app}/commands", {
  params: { path, header: { "Idempotency-Key": "first" } },
  body: { commands, reason: "a test" },
});
const key = String(changed.data?.results?.[0].key);
const web = clientOf(key);

const asked = { subject: "user:ann", action: "read", resource: "doc:1" };
const checked = await web.POST("/v1/apps/{app}/check", { params, body: { ...asked, context: { floor: 2 }, explain: true } });
same([checked.data?.allowed, checked.data?.explanation?.rule?.subject], [true, "group:staff"]);
const batch = await web.POST("/v1/apps/{app}/checks", { params, body: { checks: [asked] } });
same(batch.data?.results, [{ allowed: false }]);
const refused = await web.POST("/v1/apps/{app}/commands", { params, body: { commands } });
same([refused.data, refused.error?.code], [undefined, "forbidden"]);

const query = { action: "publish", resource: "topic:news", limit: 10 };
const who = await admin.GET("/v1/apps/{app}/who-can", { params: { path, query } });
same(who.data?.access.map((it) => it.subject), ["user:ann"]);
const events = await admin.GET("/v1/apps/{app}/events", { params });
same(events.data?.events[0].type, "app.created");
const exported = await admin.GET("/v1/apps/{app}/export", { params, parseAs: "text" });
same(exported.data?.trim().split("\n").length, events.data?.events.length);
const plan = await admin.POST("/v1/apps/{app}/plan", {
  params,
  body: { name: "base", commands: [{ type: "grant", subject: "user:bob", actions: ["read"], resource: "doc:2" }] },
});
same(plan.data?.access.gained, 1);

const evaluation = { subject: { type: "user", id: "ann" }, action: { name: "read" }, context: { floor: 2 } };
const evaluated = await web.POST("/v1/apps/{app}/access/v1/evaluation", {
  params,
  body: { ...evaluation, resource: { type: "doc", id: "1" } },
});
same(evaluated.data?.decision, true);
const found = await web.POST("/v1/apps/{app}/access/v1/search/resource", {
  params,
  body: { ...evaluation, resource: { type: "doc" } },
});
same(found.data?.results, [{ type: "doc", id: "1" }]);

const gateway = createClient<paths>({ baseUrl, headers: { "X-Grantlog-Key": key } });
for (const [uri, status] of [["/open", 200], ["/shut", 401]] as const) {
  const header = { "X-Forwarded-Method": "GET", "X-Forwarded-Uri": uri };
  same((await gateway.GET("/v1/apps/{app}/forward-auth", { params: { path, header } })).response.status, status);
}

const login = { username: "ann", password: "a password" };
same((await web.POST("/v1/apps/{app}/emqx/authn", { params, body: { ...login, clientid: "a" } })).data?.result, "allow");
const acl = await web.POST("/v1/apps/{app}/mosquitto/acl", { params, body: { topic: "news", acc: 2 } });
same(acl.error?.ok, false);
const user = await web.POST("/v1/apps/{app}/rabbitmq/user", { params, body: { ...login, client_id: "b" }, parseAs: "text" });
same(user.data, "allow");

// Mistakes do not compile.
export const mistakes = () => [
  // @ts-expect-error: no resource
  web.POST("/v1/apps/{app}/check", { params, body: { action: "read" } }),
  // @ts-expect-error: no such command
  admin.POST("/v1/apps/{app}/commands", { params, body: { commands: [{ type: "grunt" }] } }),
  // @ts-expect-error: a grant without actions
  admin.POST("/v1/apps/{app}/commands", { params, body: { commands: [{ type: "grant", subject: "anyone", resource: "doc" }] } }),
];
