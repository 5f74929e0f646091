// A dialog that runs one command, with a reason for the log and a preview from a dry run.

import { previewOf } from "./access.js";
import { formDialog } from "./dialog.js";
import { reasonField } from "./fields.js";
import { toastChange } from "./toast.js";

/**
 * `command(values)` builds the command. `done` is a message, or a function that is given the result and the values.
 * Other options are those of `formDialog`.
 */
export function commandDialog(context, { command, fields, done, previewed = true, ...options }) {
  async function preview(values) {
    return previewOf((await context.ask("commands", { commands: [command(values)], dry_run: true })).diff);
  }
  formDialog({
    ...options,
    fields: [fields, reasonField()],
    preview: previewed && preview,
    async submit(values) {
      const { results } = await context.post("commands", {
        commands: [command(values)],
        reason: values.reason || null,
      });
      return () => (typeof done === "string" ? toastChange(context, done) : done(results[0], values));
    },
  });
}
