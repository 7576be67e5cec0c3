import { PINNED_CORES, type CoreName } from '../../upstreams/cores/core.ts';

/** One file of a core's release. */
export interface Release {
  core: CoreName;
  version: string;
  repository: string;
  archive: string;
  /** The checksum file beside the archive. */
  checksumFile: string;
  /** Whether the makers publish that file, so that its absence is a fault. */
  checksumPublished: boolean;
  /** Taken from a folder or a mirror that has only this one. */
  substitute?: Release;
}

const REPOSITORIES = { v2ray: 'v2fly/v2ray-core', xray: 'XTLS/Xray-core', 'sing-box': 'SagerNet/sing-box' };

/** From Node's name for a platform to the names that v2ray and Xray, then sing-box, give it. */
const PLATFORMS: Record<string, [string, string]> = {
  'linux-x64': ['linux-64', 'linux-amd64.tar.gz'],
  'linux-arm64': ['linux-arm64-v8a', 'linux-arm64.tar.gz'],
  'linux-arm': ['linux-arm32-v7a', 'linux-armv7.tar.gz'],
  'linux-ia32': ['linux-32', 'linux-386.tar.gz'],
  'darwin-x64': ['macos-64', 'darwin-amd64.tar.gz'],
  'darwin-arm64': ['macos-arm64-v8a', 'darwin-arm64.tar.gz'],
  'win32-x64': ['windows-64', 'windows-amd64.zip'],
  'win32-arm64': ['windows-arm64-v8a', 'windows-arm64.zip'],
};

export function releaseOf(core: CoreName, platform = `${process.platform}-${process.arch}`): Release | undefined {
  const names = PLATFORMS[platform];
  if (!names) return undefined;
  const { version } = PINNED_CORES[core];
  const archive = {
    v2ray: `v2ray-${names[0]}.zip`,
    xray: `Xray-${names[0]}.zip`,
    'sing-box': `sing-box-${version}-${names[1]}`,
  }[core];
  const checksumPublished = core !== 'sing-box';
  const named = (archive: string): Release => {
    const checksumFile = `${archive}.${checksumPublished ? 'dgst' : 'sha256'}`;
    return { core, version, repository: REPOSITORIES[core], archive, checksumFile, checksumPublished };
  };
  if (core !== 'sing-box' || !platform.startsWith('linux-')) return named(archive);
  // The plain archive needs glibc, which Alpine and OpenWrt lack and NixOS hides. This one is static.
  return { ...named(archive.replace('.tar.gz', '-musl.tar.gz')), substitute: named(archive) };
}

export const GITHUB = 'https://github.com';

/** The folder of a release's files on GitHub or a mirror of it. */
export function releaseUrl({ repository, version }: Release, site = GITHUB): string {
  return `${site}/${repository}/releases/download/v${version}`;
}

/** Reads the SHA-256 from a `.dgst` file (`SHA2-256= hex`), from the output of `sha256sum`, or from a bare hash. */
export function sha256In(text: string): string | undefined {
  return /^[ \t]*(?:SHA2?-?256[^=:\n]{0,200}[=:][ \t]*)?([0-9a-f]{64})(?!\S)/im.exec(text)?.[1]?.toLowerCase();
}
