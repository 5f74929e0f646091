// Shows a JSON Schema as a list of fields. Nested types are drawn when they are opened.

import { h } from "./dom.js";

/** A description, with what stands between backticks as code. */
export function prose(description = "") {
  return description.split("`").map((part, index) => (index % 2 ? h("code", part) : part));
}

const nameOf = (schema) => schema.$ref.split("/").at(-1);

function typeName(schema) {
  if (schema.$ref) return nameOf(schema);
  if ("const" in schema) return JSON.stringify(schema.const);
  if (schema.enum) return schema.enum.map((it) => JSON.stringify(it)).join(" | ");
  if (schema.anyOf)
    return schema.anyOf.length > 4 ? `${schema.anyOf.length} kinds` : schema.anyOf.map(typeName).join(" | ");
  if (schema.type === "array") return schema.items ? `list of ${typeName(schema.items)}` : "list";
  return [schema.type ?? "any"].flat().join(" | ");
}

function references(schema) {
  return schema.$ref ? [nameOf(schema)] : [...(schema.anyOf ?? []), schema.items].filter(Boolean).flatMap(references);
}

/** `details` whose content is built when it is first opened. */
export function disclosure(selector, summary, content) {
  const details = h(selector, h("summary", summary));
  details.addEventListener("toggle", () => details.append(h("div", content())), { once: true });
  return details;
}

function property(name, schema, required, named) {
  const limits = [
    schema.default !== undefined && schema.default !== null && `default ${JSON.stringify(schema.default)}`,
    schema.maximum < 2 ** 53 && `at most ${schema.maximum.toLocaleString()}`,
    schema.maxItems && `at most ${schema.maxItems.toLocaleString()} items`,
  ].filter(Boolean);
  const nested = (it) =>
    disclosure("details.nested", named[it].properties?.type?.enum?.[0] ?? it, () => schemaView(named[it], named));
  return h(
    "li",
    h("code.property", name),
    h("span.type", typeName(schema)),
    required && h("span.required", "required"),
    limits.length > 0 && h("span.faint", limits.join(", ")),
    schema.description && h("p", prose(schema.description)),
    schema.properties && schemaView({ ...schema, description: null }, named),
    references(schema).map(nested),
  );
}

/** `named` holds the schemas that a `$ref` may point at. */
export function schemaView(given, named = {}) {
  const schema = given.$ref ? named[nameOf(given)] : given;
  const properties = Object.entries(schema.properties ?? {});
  return h(
    "div.schema",
    schema.description && h("p", prose(schema.description)),
    schema.properties
      ? h(
          "ul",
          properties.map(([name, it]) => property(name, it, schema.required?.includes(name), named)),
        )
      : h("span.type", typeName(schema)),
  );
}
