/** exitpool as a library: the dialer, the reader of links and subscriptions, and the bulk tester. See docs/library.md. */
export { createDialer } from './dialer.ts';
export { ExitpoolError, type ErrorCode } from './lib/errors.ts';
export { chooseCore, omissions, whyNot, type CoreChoice } from './upstreams/cores/capabilities.ts';
export { inspectCore } from './upstreams/cores/version.ts';
export { readUpstreams, type Reading, type ReadOptions } from './upstreams/subscriptions/formats/read.ts';
export { testUpstreams, type TestedUpstream, type TesterOptions } from './upstreams/probing/tester.ts';
export { formatLink, parseLink } from './upstreams/protocols/link.ts';
export type { CoreBinary, CoreBuild, CoreName } from './upstreams/cores/core.ts';
export type { Dialer, DialerOptions } from './upstreams/dialer/dialer.ts';
export type { DialerSource } from './upstreams/dialer/servers.ts';
export type { DialedSocket } from './upstreams/dialer/socket.ts';
export type * from './upstreams/upstream.ts';
