import { ExitpoolError } from '../lib/errors.ts';

const CLUSTER_COMMANDS = ['up', 'generate', 'doctor', 'install', 'restart'];

/** Windows has no HAProxy, and the Compose file takes this machine's paths and user ids for those of Linux. */
export function assertRunsHere(command: string): void {
  if (process.platform !== 'win32' || !CLUSTER_COMMANDS.includes(command)) return;
  throw new ExitpoolError(
    'unavailable',
    'A cluster cannot run on Windows itself, with or without Docker.\nInstall WSL 2 (`wsl --install`), then install Node and exitpool inside it, and run this command there.',
  );
}
