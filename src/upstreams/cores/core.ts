/** The programs that can dial an upstream. */
export const CORE_NAMES = ['v2ray', 'xray', 'sing-box'] as const;
export type CoreName = (typeof CORE_NAMES)[number];

/** A core as far as its abilities go. */
export interface CoreBuild {
  name: CoreName;
  /** As the core prints it, without a `v`: `4.34.0`, `26.3.27`. */
  version: string;
  /** sing-box's build tags. Absent means an official build. */
  tags?: readonly string[];
  /** A v2ray 4 without the `v2ctl` that it is shipped with. */
  lacksTool?: boolean;
}

export interface CoreBinary extends CoreBuild {
  path: string;
  /** Found on PATH, and older than the pinned release, which is worth getting in its place. */
  outdated?: boolean;
}

/** The releases that exitpool installs, and whose images it runs. */
export const PINNED_CORES: Record<CoreName, CoreBuild> = {
  v2ray: { name: 'v2ray', version: '5.52.0' },
  xray: { name: 'xray', version: '26.3.27' },
  'sing-box': { name: 'sing-box', version: '1.13.14' },
};
