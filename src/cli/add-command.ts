import type { Command } from 'commander';
import { withPlaces, type Common, type RawCommon } from './options.ts';

/** `run` gets the arguments and all options, and may give an exit status. */
export function addCommand<Options = object, Args extends unknown[] = []>(
  parent: Command,
  usage: string,
  help: { does: string; example?: string; hidden?: boolean },
  run: (options: Common & Options, ...args: Args) => Promise<number | void>,
): Command {
  const command = parent.command(usage, { hidden: help.hidden }).description(help.does);
  if (help.example) withExample(command, help.example);
  return command.action(async () => {
    const options = withPlaces(command.optsWithGlobals<RawCommon & Options>());
    process.exitCode = (await run(options, ...(command.processedArgs as Args))) ?? 0;
  });
}

export function withExample(command: Command, example: string): void {
  command.addHelpText('after', `\nExample:\n  exitpool ${example}`);
}
