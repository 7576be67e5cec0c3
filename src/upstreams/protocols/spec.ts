import type { CoreBuild } from '../cores/core.ts';
import type { Fields } from './links/fields.ts';
import type { Json } from './outbounds/server.ts';
import type { Need } from './outbounds/support.ts';

/** How one protocol's links are read and written, and how the cores dial it. */
export interface ProtocolSpec<U> {
  schemes: string[];
  /** Takes what follows `scheme://`. */
  read(body: string, scheme: string): Fields;
  /** Checks the settings, whichever format they came from. */
  build(fields: Fields): U;
  write(upstream: U): string;
  /** An outbound is only asked for where the core meets these. */
  needs(upstream: U): Need[];
  carriesUdp(upstream: U): boolean;
  /** The outbound for v2ray and Xray, which share a schema. */
  v2ray?(upstream: U, core: CoreBuild): Json;
  /** A `detour` given as an object is a second outbound that carries the first. */
  singBox?(upstream: U, core: CoreBuild): Json & { detour?: Json };
}
