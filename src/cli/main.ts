#!/usr/bin/env node
/** This folder is the command line, and the only place where the parts are wired together. */
import { CommanderError } from 'commander';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import { createLog, logsAsJson } from '../lib/log.ts';
import { printableJson } from '../lib/text.ts';
import { tellFailure } from './failure.ts';
import { assertRunsHere } from './platform.ts';
import { buildProgram } from './program.ts';

// A closed terminal or pipe must not take a running cluster with it.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

// Node's own report of a crash would be the one text among the JSON lines.
if (logsAsJson()) process.on('uncaughtException', (error) => process.exit(report(error)));

try {
  await buildProgram()
    .hook('preAction', (_, command) => assertRunsHere(command.name()))
    .parseAsync();
} catch (error) {
  process.exitCode = report(error);
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const code = error instanceof ExitpoolError ? error.code : 'failed';
  const message = messageOf(error);
  if (process.argv.includes('--json')) console.log(printableJson({ error: { code, message } }));
  tellFailure(message);
  if (error instanceof Error) for (const line of error.stack?.split('\n') ?? []) createLog().debug(line);
  return code === 'bad_input' || code === 'not_found' ? 2 : 1;
}
