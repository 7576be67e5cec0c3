#!/usr/bin/env node
/** This folder is the command line, and the only place where the parts are wired together. */
import { CommanderError } from 'commander';
import { ExitpoolError, messageOf } from '../base/errors.ts';
import { printable } from '../base/text.ts';
import { buildProgram } from './program.ts';

// A closed terminal or pipe must not take a running cluster with it.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

try {
  await buildProgram().parseAsync();
} catch (error) {
  process.exitCode = report(error);
}

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  const code = error instanceof ExitpoolError ? error.code : 'failed';
  const message = messageOf(error);
  if (process.argv.includes('--json')) console.log(JSON.stringify({ error: { code, message } }));
  console.error(`exitpool: ${message.split('\n').map(printable).join('\n')}`);
  if (process.env.LOG_LEVEL === 'debug') console.error(error);
  return code === 'bad_input' || code === 'not_found' ? 2 : 1;
}
