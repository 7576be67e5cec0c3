import type { Command, Option } from 'commander';
import { createLog } from '../lib/log.ts';
import { withPlaces, type Common } from './options.ts';
import { handBack, lacksSudo, NEEDS_SUDO } from './system-places.ts';

/** What Commander gives for the words of a usage: a list for `[a...]`, perhaps nothing for `[a]`, and text for `<a>`. */
type ArgumentsOf<Usage> = Usage extends `${string} ${infer Rest}` ? [ValueOf<Rest>, ...ArgumentsOf<Rest>] : [];
type ValueOf<Rest> = Rest extends `[${string}...]` ? string[] : Rest extends `[${string}` ? string | undefined : string;

interface Help {
  does: string;
  /** A command without one is not for people, and the help leaves it out. */
  example?: string;
}

interface Definition<Args extends unknown[], Options> extends Help {
  /** The options that other commands have too. */
  shares?: Option[];
  /** Gives the command's function, which gets the arguments and then all options, and may give an exit status. */
  load: () => Promise<(...args: [...Args, Common & Options]) => Promise<number | void> | void>;
}

export function addCommand<Usage extends string, Options>(
  parent: Command,
  usage: Usage,
  { shares = [], load, ...help }: Definition<ArgumentsOf<Usage>, Options>,
): Command {
  const command = addGroup(parent, usage, help);
  for (const option of shares) command.addOption(option);
  return command.action(async () => {
    const given = withPlaces(command.optsWithGlobals<Partial<Common> & Options>());
    if (!given.dirNamed && lacksSudo()) createLog().warn(NEEDS_SUDO);
    try {
      process.exitCode = (await (await load())(...(command.processedArgs as ArgumentsOf<Usage>), given)) ?? 0;
    } finally {
      await handBack(given.dir);
    }
  });
}

/** A command that does nothing itself. */
export function addGroup(parent: Command, usage: string, { does, example }: Help): Command {
  const command = parent.command(usage, { hidden: !example }).description(does);
  return example ? command.addHelpText('after', `\nExample:\n  exitpool ${example}`) : command;
}
