// Created resources, and the ACL or the tuples of the one that is chosen.

import { readSchema, relationsOf } from "../parts/app-schema.js";
import { commandDialog } from "../parts/command.js";
import { h } from "../parts/dom.js";
import { addEntryDialog, entryTable } from "../parts/entries.js";
import { commas, field, filters, valuesOf } from "../parts/fields.js";
import { button, card, choices, chosen, empty, heading, note } from "../parts/layout.js";
import { LARGEST_PAGE, listing, loaded, pages } from "../parts/listing.js";
import { origin, reach, tagList, text } from "../parts/names.js";
import { toast, toastChange } from "../parts/toast.js";
import { go } from "../route.js";
import { identity } from "../session.js";

function createDialog(context) {
  commandDialog(context, {
    title: "New resource",
    lead: "A created resource has an ACL, and may have owners and tags.",
    fields: [
      field("Resource", "resource", { required: true, placeholder: "topic:alerts" }),
      field("Owners", "owners", {
        placeholder: "user:ann, group:ops",
        hint: "Their entries end only if it is handed over.",
      }),
      field("Tags", "tags", { placeholder: "outdoor, north" }),
    ],
    confirm: "Create",
    command: ({ resource, owners, tags }) => ({
      type: "create_resource",
      resource,
      owners: commas(owners),
      tags: commas(tags),
    }),
    done(_, { resource }) {
      toastChange(context, "Created.");
      go({ params: { resource } });
    },
  });
}

function tagsDialog(context, { resource, tags }) {
  commandDialog(context, {
    title: "Edit tags",
    lead: "Tag grants follow at once.",
    fields: field("Tags", "tags", { value: tags.join(", ") }),
    confirm: "Save",
    command: (values) => ({ type: "update_resource", resource, tags: commas(values.tags, tags) }),
    done: "The tags are saved.",
  });
}

async function ownersOf(context, resource) {
  const owners = new Set();
  let cursor = null;
  do {
    const { entries, next } = await context.read("acl", { resource, cursor, limit: LARGEST_PAGE });
    for (const entry of entries) if (entry.protected) owners.add(entry.subject);
    cursor = next;
  } while (cursor);
  return [...owners];
}

function ownersDialog(context, resource, owners) {
  commandDialog(context, {
    title: "Hand over this resource",
    lead: ["These become the only owners of ", reach({ resource }), ". Other entries stay."],
    fields: field("Owners", "owners", {
      required: true,
      value: owners.join(", "),
      placeholder: "user:ann, group:ops",
      hint: "At least one. An owner who is left out loses an owner's entries.",
    }),
    confirm: "Hand over",
    command: (values) => ({ type: "set_owners", resource, owners: commas(values.owners, owners) }),
    done: "The owners are saved.",
  });
}

function handOver(context, resource) {
  ownersOf(context, resource).then(
    (owners) => ownersDialog(context, resource, owners),
    (error) => toast(error.message, { tone: "bad" }),
  );
}

function deleteDialog(context, resource) {
  commandDialog(context, {
    title: "Delete this resource?",
    lead: ["The ACL of ", reach({ resource }), " and the grants and denies on exactly it end too."],
    confirm: "Delete",
    danger: true,
    command: () => ({ type: "delete_resource", resource }),
    done() {
      toastChange(context, "Deleted.");
      go({ params: {} });
    },
  });
}

/** A viewer may change the ACLs that it owns, and nothing else. */
async function mayEditAcl(context, resource) {
  if (context.may() || context.inPast || !identity.subject) return context.may();
  return (await context.ask("check", { subject: identity.subject, action: "manage_acl", resource })).allowed;
}

function details(context, resource) {
  async function load() {
    // A name sorts before every longer one that starts with it.
    const [listed, schema] = await Promise.all([
      context.read("resources", { prefix: resource, limit: 1 }),
      readSchema(context),
    ]);
    const found = listed.resources.find((it) => it.resource === resource);
    const exists = Boolean(found || relationsOf(schema, resource));
    return exists ? { exists, found, schema, editable: await mayEditAcl(context, resource) } : {};
  }
  function draw({ exists, found, schema, editable }) {
    if (!exists) return empty("box", context.inPast ? "It did not exist at this moment" : "There is no such resource");
    return h(
      "div.summary",
      found
        ? [
            h("p", "Created by ", origin(context, found), " ", tagList(found.tags)),
            Object.entries(found.attributes).map(([name, value]) => h("p.faint", text(name), ": ", text(value))),
          ]
        : h("p", "The ", h("a", { href: context.link("schema") }, "schema"), " has its type, so it needs no creating."),
      editable && !context.may() && note("info", "You own this resource, so you may change its ACL."),
      h(
        "div.actions",
        editable && button("Add entry", () => addEntryDialog(context, resource, schema), { small: true, icon: "plus" }),
        found && editable && button("Hand over", () => handOver(context, resource), { small: true }),
        context.may() && [
          found && button("Edit tags", () => tagsDialog(context, found), { small: true }),
          button("Delete", () => deleteDialog(context, resource), { small: true }),
        ],
      ),
    );
  }
  const entries = pages(context, "acl", "entries", () => ({ resource }));
  const acl = listing(context, {
    async load(cursor) {
      const known = await load();
      return known.exists ? { ...(await entries(cursor)), ...known } : { items: [] };
    },
    draw: (items, known) => entryTable(context, resource, items, known),
    none: ({ exists }) => exists && empty("lock", "The ACL is empty", "Grants may still reach this resource."),
  });
  const history = h("a", { href: context.link("timeline", { resource }) }, "History");
  return card(chosen(reach({ resource })), history, loaded(context, load, draw), acl);
}

export function resources(context) {
  const { prefix, resource } = context.params;
  const form = filters(context, field("Resource starts with", "prefix", { value: prefix, placeholder: "topic:" }));
  const created = pages(context, "resources", "resources", () => valuesOf(form));
  const list = listing(context, {
    filters: form,
    // Any name of a type that the schema defines may have tuples, so what was typed is offered too.
    async load(cursor) {
      const typed = valuesOf(form).prefix;
      const page = await created(cursor);
      const isNew = !cursor && /:./.test(typed) && page.items[0]?.resource !== typed;
      if (isNew && relationsOf(await readSchema(context), typed)) page.items.unshift({ resource: typed });
      return page;
    },
    draw: (items) =>
      choices(
        items.map((it) => ({
          href: context.link("resources", { ...valuesOf(form), resource: it.resource }),
          current: it.resource === resource,
          content: h("code", text(it.resource)),
        })),
      ),
    none: () =>
      empty(
        "box",
        valuesOf(form).prefix ? "No resources match" : "No resources yet",
        "Grants work without creating one. For a schema's tuples, type the whole name.",
      ),
  });
  return [
    heading(
      "Resources and ACLs",
      "An entry gives one subject one action on a created resource, or on any of a schema's types.",
      context.may() && button("New resource", () => createDialog(context), { tone: "primary", icon: "plus" }),
    ),
    h(
      "div.split",
      h("div.card", form, list),
      resource
        ? details(context, resource)
        : h("div.card", empty("lock", "Choose a resource", "Its ACL will appear here.")),
    ),
  ];
}
