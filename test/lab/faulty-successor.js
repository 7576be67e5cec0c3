/** Preloaded into a cluster. A gateway that is to take over then fails as the file `fault` beside its plan says. */
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const file = process.env.EXITPOOL_SUCCESSOR && join(dirname(process.argv[2]), 'fault');
if (file && existsSync(file)) {
  const [how, when] = readFileSync(file, 'utf8').split(' ');
  const fail = () => {
    if (how === 'hang') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    throw new Error('a fault of the lab');
  };
  if (when === 'start') fail();
  // A listener of our own would take the messages that come before the gateway listens.
  const { emit } = process;
  process.emit = (event, ...args) => {
    if (event === 'message' && args[0].type === when) fail();
    return emit.call(process, event, ...args);
  };
}
