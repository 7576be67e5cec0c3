/** This folder knows sites: which hosts are one, which exit each keeps, and which exits it avoids. */
import { getDomain } from 'tldts';

/** A registrable domain by the Public Suffix List, private suffixes included; or else the host itself. */
export function domainOf(host: string): string {
  return getDomain(host, { allowPrivateDomains: true, extractHostname: false }) ?? host;
}

/** A site is a domain, or a group of them, which goes by its first. */
export class SiteNames {
  readonly #groups = new Map<string, string[]>();

  /** A domain that two groups list belongs to the earlier. */
  constructor(groups: readonly (readonly string[])[]) {
    for (const listed of groups) {
      const domains = [...new Set(listed.map(domainOf))].filter((domain) => !this.#groups.has(domain));
      for (const domain of domains) this.#groups.set(domain, domains);
    }
  }

  siteOf(host: string): string {
    const domain = domainOf(host);
    // A group may list a public suffix, such as googleapis.com, under which each name is a domain of its own.
    for (let suffix = domain; suffix.includes('.'); suffix = suffix.slice(suffix.indexOf('.') + 1)) {
      const [first] = this.#groups.get(suffix) ?? [];
      if (first) return first;
    }
    return domain;
  }

  domainsOf(site: string): string[] {
    return this.#groups.get(site) ?? [site];
  }
}
