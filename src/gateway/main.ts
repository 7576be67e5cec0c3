/** Runs the gateway on the plan in the file that its one argument names. */
import { Gateway } from './gateway.ts';
import { SUCCESSOR_VARIABLE } from './handover/messages.ts';

// A look-up holds a thread until it ends, and Node gives half of these to look-ups. They all start when one is first
// needed, and their stacks must fit in 32 bits of address space where that is all there is.
process.env.UV_THREADPOOL_SIZE = process.arch.includes('64') ? '256' : '128';
// As a container's first process, Node ignores SIGTERM unless it handles it.
process.on('SIGTERM', () => process.exit(0));
void new Gateway(process.argv[2]!).start({ isSuccessor: SUCCESSOR_VARIABLE in process.env }).then(() => {
  // From here on a fault belongs to one connection, and must not end all the others.
  process.on('uncaughtException', (error) => console.error(error));
});
