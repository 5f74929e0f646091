// A dialog that runs one command, with a reason for the log and a preview from a dry run.

import { previewOf } from "./access.js";
import { formDialog } from "./dialog.js";
import { reasonField } from "./fields.js";
import { note, sentence } from "./layout.js";
import { simulationOf } from "./simulation.js";
import { toastChange, toastWarnings } from "./toast.js";

/**
 * `command(values)` builds the command, or a list to run as one change. `done` is a message, or a function that is
 * given the last result and the values. `caution(command)` may give a note for the preview.
 * `intended` lists the codes of warnings that say only what the dialog is for. Other options are those of `formDialog`.
 */
export function commandDialog(
  context,
  { command, fields, done, caution, previewed = true, intended = [], ...options },
) {
  const commands = (values) => [command(values)].flat();
  const warningsOf = ({ warnings = [] }) =>
    warnings.filter(({ code }) => !intended.includes(code)).map(({ message }) => sentence(message));
  async function preview(values) {
    const { results, diff, simulation } = await context.ask("commands", { commands: commands(values), dry_run: true });
    return [
      await caution?.(command(values)),
      warningsOf(results.at(-1)).map((message) => note("warn", message)),
      simulationOf(simulation),
      previewOf(diff),
    ];
  }
  formDialog({
    ...options,
    fields: [fields, reasonField()],
    preview: previewed && preview,
    async submit(values) {
      const { results } = await context.post("commands", {
        commands: commands(values),
        reason: values.reason || null,
      });
      return () => {
        if (typeof done === "string") toastChange(context, done);
        else done(results.at(-1), values);
        const warnings = warningsOf(results.at(-1));
        if (warnings.length) toastWarnings(context, warnings);
      };
    },
  });
}
