/** This folder hands `exitpool up` to the system's service manager. */
import { execa } from 'execa';
import { ExitpoolError } from '../../lib/errors.ts';
import { SECOND } from '../../lib/units.ts';

/** Opens each file that we write, which tells it from one that somebody wrote by hand. */
export const MARK = 'Written by `exitpool service install`';

export interface Service {
  /** Node, with its arguments. */
  command: string[];
  /** Nothing in it is secret. */
  environment: Record<string, string>;
  /** Those that the profile reads. */
  variables: Record<string, string>;
}

export interface ServiceManager {
  name: 'systemd' | 'launchd';
  /** The unit, or the agent's property list. */
  file: string;
  /** Lines for the user to type. */
  commands: { log: string; restart: string };
  /** Those that the service is given already. */
  keptVariables(): Promise<NodeJS.ProcessEnv>;
  /** Gives the files that it wrote. */
  write(service: Service): Promise<string[]>;
  isRunning(): Promise<boolean>;
  /** Now, unless it runs, and from now on whenever it can. Gives what the user must know of that. */
  start(): Promise<string[]>;
  /** Now, and for good. */
  stop(): Promise<void>;
  /** Call it once the file is gone. */
  forget(): Promise<void>;
}

/** A unit has 90 s to stop. */
const TIMEOUT_MS = 120 * SECOND;

export async function run(program: string, ...args: string[]): Promise<string> {
  const ran = await execa(program, args, { reject: false, stdin: 'ignore', timeout: TIMEOUT_MS });
  if (!ran.failed) return ran.stdout;
  const cause = ran.code === 'ENOENT' ? `there is no ${program} here` : ran.stderr || ran.shortMessage;
  throw new ExitpoolError('failed', `\`${[program, ...args].join(' ')}\` failed: ${cause}`);
}

export function succeeds(running: Promise<unknown>): Promise<boolean> {
  return running.then(
    () => true,
    () => false,
  );
}
