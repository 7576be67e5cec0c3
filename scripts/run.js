// `npm start` and `npm run generate`: gets the checkout ready, then runs `exitpool COMMAND ARGS...`.
import { existsSync } from 'node:fs';
import { become, bootstrap, CLI, inRoot } from './bootstrap.js';

const [command, ...args] = process.argv.slice(2);
const hasServers =
  args.some((arg) => /^--(from|profile|demo)(=|$)/.test(arg)) || existsSync(inRoot('profiles/default.yaml'));

await bootstrap();
await become(CLI, [command, ...(hasServers ? [] : ['--demo']), ...args]);
