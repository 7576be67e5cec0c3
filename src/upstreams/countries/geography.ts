/** Each country's code, with the latitude and longitude of where its servers mostly are, to the nearest degree. */
const REGIONS = [
  // East and South-East Asia
  'cn 31 121,hk 22 114,mo 22 114,tw 25 122,jp 36 140,kr 38 127,kp 39 126,mn 48 107,sg 1 104,my 3 102,th 14 101,vn 11 107,ph 15 121,id -6 107,kh 12 105,la 18 103,mm 17 96,bn 5 115',
  // South and Central Asia
  'in 19 73,pk 25 67,bd 24 90,lk 7 80,np 28 85,bt 27 90,mv 4 74,af 35 69,kz 43 77,uz 41 69,kg 43 75,tj 39 69,tm 38 58',
  // West Asia
  'tr 41 29,ir 36 51,iq 33 44,il 32 35,ps 32 35,jo 32 36,lb 34 36,sy 34 36,sa 25 47,ae 25 55,qa 25 52,bh 26 51,kw 29 48,om 24 58,ye 15 44,am 40 45,az 40 50,ge 42 45',
  // Europe
  'gb 52 0,ie 53 -6,fr 49 2,de 50 9,nl 52 5,be 51 4,lu 50 6,ch 47 9,li 47 10,at 48 16,it 45 9,es 40 -4,pt 39 -9,ad 43 2,mc 44 7,gi 36 -5,im 54 -4,mt 36 15,dk 56 13,no 60 11,se 59 18,fi 60 25,is 64 -22,ee 59 25,lv 57 24,lt 55 25,pl 52 21,cz 50 14,sk 48 17,hu 47 19,si 46 15,hr 46 16,ba 44 18,rs 45 20,me 42 19,al 41 20,xk 43 21,mk 42 21,gr 38 24,cy 35 33,bg 43 23,ro 44 26,md 47 29,ua 50 31,by 54 28,ru 56 38',
  // Africa
  'za -26 28,eg 30 31,ng 7 3,ke -1 37,ma 34 -8,dz 37 3,tn 37 10,ly 33 13,gh 6 0,ci 5 -4,sn 15 -17,cm 4 10,et 9 39,sd 16 33,dj 12 43,ug 0 33,rw -2 30,tz -7 39,ao -9 13,cd -4 15,zm -15 28,zw -18 31,mz -26 33,na -23 17,bw -25 26,mg -19 48,mu -20 58,sc -5 55',
  // North and Central America
  'us 39 -95,ca 44 -79,mx 19 -99,gt 15 -91,bz 17 -88,sv 14 -89,hn 14 -87,ni 12 -86,cr 10 -84,pa 9 -80,cu 23 -82,jm 18 -77,do 18 -70,pr 18 -66,bs 25 -77,tt 11 -62,gl 64 -52',
  // South America
  'br -24 -47,ar -35 -58,cl -33 -71,uy -35 -56,py -25 -58,bo -16 -68,pe -12 -77,ec 0 -78,co 5 -74,ve 10 -67',
  // Oceania
  'au -34 151,nz -37 175,fj -18 178,pg -9 147,nc -22 166,gu 13 145',
];

const PLACES = new Map(
  REGIONS.flatMap((countries, region) =>
    countries.split(',').map((line) => {
      const [code = '', ...degrees] = line.split(' ');
      const [latitude = 0, longitude = 0] = degrees.map((each) => (Number(each) * Math.PI) / 180);
      return [code, { region, latitude, longitude }] as const;
    }),
  ),
);

export function isCountryCode(code: string): boolean {
  return (
    /^[a-z]{2}$/.test(code) &&
    (PLACES.has(code) ||
      (code !== 'zz' &&
        new Intl.DisplayNames('en', { type: 'region', fallback: 'none' }).of(code.toUpperCase()) !== undefined))
  );
}

/** Orders countries by nearness: the angle between them, and a full turn more for another region. One not in the table is farthest. */
export function remoteness(from: string, to: string): number {
  const [a, b] = [PLACES.get(from), PLACES.get(to)];
  if (from === to) return 0;
  if (!a || !b) return 4 * Math.PI;
  const cosine =
    Math.sin(a.latitude) * Math.sin(b.latitude) +
    Math.cos(a.latitude) * Math.cos(b.latitude) * Math.cos(a.longitude - b.longitude);
  return Math.acos(Math.min(1, cosine)) + (a.region === b.region ? 0 : 2 * Math.PI);
}
