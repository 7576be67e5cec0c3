/** exitpool as a library: the reader of links and subscriptions, and the bulk tester. See docs/api.md. */
export { ExitpoolError, type ErrorCode } from './lib/errors.ts';
export { chooseCore, omissions, whyNot, type CoreChoice } from './upstreams/cores/capabilities.ts';
export { inspectCore } from './upstreams/cores/version.ts';
export { readUpstreams, type Reading, type ReadOptions } from './upstreams/subscriptions/formats/read.ts';
export { testUpstreams, type TestedUpstream, type TesterOptions } from './upstreams/probing/tester.ts';
export { formatLink, parseLink } from './upstreams/protocols/link.ts';
export type { CoreBinary, CoreBuild, CoreName } from './upstreams/cores/core.ts';
export type * from './upstreams/upstream.ts';
