/** Runs the gateway on the plan in the file that its one argument names. */
import { Gateway } from './gateway.ts';

// As a container's first process, Node ignores SIGTERM unless it handles it.
process.on('SIGTERM', () => process.exit(0));
await new Gateway(process.argv[2]!).start();
