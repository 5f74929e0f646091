// An app's schema, for the screens that need it.

/** As of the context's moment, or null if the app had none. */
export async function readSchema(context) {
  // A browser logs every 404 as an error. One can still come, if the schema is removed between the two requests.
  if (!(context.inPast ? context.facts : await context.get("")).has_schema) return null;
  try {
    const { position, ...found } = await context.read("schema");
    return found;
  } catch (error) {
    if (error.code === "schema_not_found") return null;
    throw error;
  }
}

/** Undefined unless the schema defines the resource's type. */
export function relationsOf(schema, resource) {
  const [, type] = resource.match(/^([^:]+):./) ?? [];
  return schema?.types.find((it) => it.type === type)?.relations;
}
