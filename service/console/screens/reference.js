// The API's routes and event types, from the server's own descriptions of them.

import { request, SERVER } from "../api.js";
import { h } from "../parts/dom.js";
import { field, filters, segments, valuesOf } from "../parts/fields.js";
import { badge, card, empty, heading } from "../parts/layout.js";
import { loaded } from "../parts/listing.js";
import { disclosure, prose, schemaView } from "../parts/schema.js";

const RIGHTS = {
  login: "any credential",
  check: "scope check",
  audit: "scope audit",
  manage: "scope manage",
  app: "the app's secret",
  admin: "the admin key",
};
const SECTIONS = [
  ["", "Routes"],
  ["commands", "Commands"],
  ["events", "Events"],
];

/** The header for the route's first way of showing a key. */
function keyHeader(operation, schemes) {
  const scheme = schemes[Object.keys(operation.security?.[0] ?? {})[0]];
  return scheme?.in === "header" ? `${scheme.name}: $KEY` : "Authorization: Bearer $KEY";
}

function curl({ method, path, operation, schemes }, app) {
  const url = SERVER.href + path.slice(1).replace("{app}", app ?? "APP");
  return [
    `curl${method === "get" ? "" : ` -X ${method.toUpperCase()}`} '${url}'`,
    operation["x-needs"] && `-H "${keyHeader(operation, schemes)}"`,
    ...(operation.parameters ?? []).filter((it) => it.in === "header" && it.required).map((it) => `-H "${it.name}: …"`),
    operation.requestBody && "-d @body.json",
  ]
    .filter(Boolean)
    .join(" \\\n  ");
}

function routeDetails(route, named, app) {
  const { description, parameters = [], requestBody, responses, "x-needs": needs } = route.operation;
  const asObject = {
    properties: Object.fromEntries(parameters.map((it) => [it.name, it.schema])),
    required: parameters.filter((it) => it.required).map((it) => it.name),
  };
  const body = (title, holder) => {
    const schema = Object.values(holder?.content ?? {})[0]?.schema;
    return schema && [h("h3", title), schemaView(schema, named)];
  };
  return [
    h("p", prose(description), " ", needs && badge(`Needs ${RIGHTS[needs] ?? needs}`, "neutral", "lock")),
    h("pre", curl(route, app)),
    parameters.length > 0 && [h("h3", "Parameters"), schemaView(asObject, named)],
    body("Request", requestBody),
    Object.entries(responses).map(([status, it]) => body(status === "default" ? "Refusal" : `Reply ${status}`, it)),
  ];
}

/** Each as `{group, name, summary, label, content}`. */
function entries(section, { paths, components: { schemas, securitySchemes: schemes } }, types, app) {
  const plain = (group, name, schema) => ({
    group,
    name,
    summary: schema.description?.split(/(?<=\.)\s/)[0] ?? "",
    content: () => schemaView(schema, schemas),
  });
  if (section === "events")
    return Object.entries(types).map(([name, schema]) => plain(name.split(".")[0], name, schema));
  if (section === "commands") {
    const commands = Object.entries(schemas.Commands.properties.commands.items.discriminator.mapping);
    return commands.map(([name, ref]) =>
      plain("Sent to POST /v1/apps/{app}/commands", name, schemas[ref.split("/").at(-1)]),
    );
  }
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({
      group: operation.tags[0].replaceAll("_", " "),
      name: path,
      summary: operation.summary,
      label: h("span.method", { class: method }, method.toUpperCase()),
      content: () => routeDetails({ method, path, operation, schemes }, schemas, app),
    })),
  );
}

export function reference(context) {
  const form = filters(
    context,
    segments("Section", "section", SECTIONS, context.params.section),
    field("Search", "q", { value: context.params.q, placeholder: "webhook" }),
  );
  let documents = null;
  async function load() {
    documents ??= await Promise.all(
      ["openapi.json", "v1/event-types"].map((path) => request("GET", path, { signal: context.signal })),
    );
    return valuesOf(form);
  }
  function draw({ section, q }) {
    const found = entries(section, documents[0], documents[1].types, context.app).filter((it) =>
      `${it.group} ${it.name} ${it.summary}`.toLowerCase().includes(q.trim().toLowerCase()),
    );
    const entry = (it) =>
      disclosure("details.entry", [it.label, h("code", it.name), h("span", prose(it.summary))], it.content);
    const group = ([name, items]) => card(name[0].toUpperCase() + name.slice(1), null, items.map(entry));
    return found.length
      ? h("div.stack", [...Map.groupBy(found, (it) => it.group)].map(group))
      : h("div.card", empty("search", "Nothing matches"));
  }
  const list = loaded(context, load, draw);
  form.addEventListener("filter", list.reload);
  return [
    heading(
      "API reference",
      "The console itself uses nothing but the public API.",
      h("a.button", { href: new URL("openapi.json", SERVER) }, "openapi.json"),
    ),
    h("div.card", form),
    list,
  ];
}
