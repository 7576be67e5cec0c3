/** exitpool as a library: the reader of links and subscriptions, and the bulk tester. See docs/testing-upstreams.md. */
export { ExitpoolError, type ErrorCode } from './base/errors.ts';
export { chooseCore, omissions, whyNot, type CoreChoice } from './cores/capabilities.ts';
export { inspectCore } from './cores/version.ts';
export { readUpstreams, type Reading, type ReadOptions } from './inventory/read.ts';
export { testUpstreams, type TestedUpstream, type TesterOptions } from './probe/tester.ts';
export { formatLink, parseLink } from './protocols/link.ts';
export type { CoreBinary, CoreBuild, CoreName } from './upstream/core.ts';
export type * from './upstream/upstream.ts';
