package recordtext

import "github.com/miekg/dns"

// A field is one part of a type's data. Its function takes text from the parser and appends bytes, or
// reports that the text is wrong.
type field struct {
	name string // as miekg/dns's errors have it
	read func(*Parser) bool
}

// syntaxes holds the types that are not left to miekg/dns.
var syntaxes = map[uint16][]field{
	// These make up large zones, and starting a parser for each would be most of the work of reading one.
	dns.TypeA:     {{"A", ipv4}},
	dns.TypeAAAA:  {{"AAAA", ipv6}},
	dns.TypeNS:    {{"Ns", domainName}},
	dns.TypeCNAME: {{"Target", domainName}},
	dns.TypePTR:   {{"Ptr", domainName}},
	dns.TypeMX:    {{"Pref", number16}, {"Mx", domainName}},
	dns.TypeSRV:   {{"Priority", number16}, {"Weight", number16}, {"Port", number16}, {"Target", domainName}},
	dns.TypeTXT:   textSyntax,
	dns.TypeDS:    digestSyntax,
	dns.TypeRRSIG: signatureSyntax,
	dns.TypeNSEC:  {{"NextDomain", domainName}, {"TypeBitMap", typeBitmap}},
	dns.TypeNSEC3: {
		{"Hash", hashAlgorithm}, {"Flags", number8}, {"Iterations", number16}, {"Salt", salt},
		{"NextDomain", hashedName}, {"TypeBitMap", typeBitmap},
	},

	// Of these, miekg/dns refuses some valid text or makes other bytes of it.
	dns.TypeAMTRELAY: {{"Precedence", number8}, {"Relay", amtRelay}},
	dns.TypeAPL:      {{"Prefix", addressPrefixes}},
	dns.TypeCAA:      {{"Flag", number8}, {"Tag", characterString}, {"Value", unboundedString}},
	dns.TypeCDNSKEY:  keySyntax,
	dns.TypeCDS:      digestSyntax,
	dns.TypeCERT:     {{"Type", certificateType}, {"KeyTag", number16}, {"Algorithm", algorithm}, {"Certificate", base64Rest}},
	dns.TypeCSYNC:    {{"serial", number32}, {"flags", number16}, {"TypeBitMap", typeBitmap}},
	dns.TypeDLV:      digestSyntax,
	dns.TypeDNSKEY:   keySyntax,
	dns.TypeGPOS:     {{"Longitude", characterString}, {"Latitude", characterString}, {"Altitude", characterString}},
	dns.TypeHTTPS:    serviceSyntax,
	dns.TypeIPSECKEY: {
		{"Precedence", number8}, {"GatewayType", number8}, {"Algorithm", number8}, {"Gateway", ipsecGateway},
		{"PublicKey", optional(base64Rest)},
	},
	dns.TypeISDN: {{"Address", characterString}, {"SubAddress", optional(characterString)}},
	dns.TypeKEY:  keySyntax,
	dns.TypeL32:  {{"Preference", number16}, {"Locator", ipv4}},
	dns.TypeL64:  {{"Preference", number16}, {"Locator64", locator64}},
	dns.TypeLOC:  {{"Position", location}},
	dns.TypeNAPTR: {
		{"Order", number16}, {"Preference", number16}, {"Flags", characterString}, {"Service", characterString},
		{"Regexp", characterString}, {"Replacement", domainName},
	},
	dns.TypeNID:        {{"Preference", number16}, {"NodeID", locator64}},
	dns.TypeNSEC3PARAM: {{"Hash", hashAlgorithm}, {"Flags", number8}, {"Iterations", number16}, {"Salt", salt}},
	dns.TypeNXT:        {{"NextDomain", domainName}, {"TypeBitMap", nxtBitmap}},
	dns.TypeRKEY:       keySyntax,
	dns.TypeSIG:        signatureSyntax,
	dns.TypeSVCB:       serviceSyntax,
	dns.TypeTA:         digestSyntax,
	dns.TypeURI:        {{"Priority", number16}, {"Weight", number16}, {"Target", unboundedString}},
	dns.TypeX25:        {{"PSDNAddress", characterString}},

	// It doesn't know these.
	typeBRID:   {{"Data", base64Rest}},
	typeDOA:    {{"Enterprise", number32}, {"Type", number32}, {"Location", number8}, {"MediaType", characterString}, {"Data", base64OrDash}},
	typeDSYNC:  {{"Type", recordType}, {"Scheme", syncScheme}, {"Port", number16}, {"Target", domainName}},
	typeHHIT:   {{"Data", base64Rest}},
	typeNSAP:   {{"Address", nsapAddress}},
	typeSINK:   {{"Meaning", number8}, {"Coding", number8}, {"Subcoding", number8}, {"Data", optional(base64Rest)}},
	typeWALLET: textSyntax,
}

var (
	textSyntax    = []field{{"Txt", characterStrings}}
	serviceSyntax = []field{{"priority", number16}, {"Target", domainName}, {"parameter", serviceParameters}}
)

// A digest, key or signature may be empty, though BIND refuses that: sotto writes such records, and must read them.
var (
	digestSyntax    = []field{{"KeyTag", number16}, {"Algorithm", algorithm}, {"DigestType", digestType}, {"Digest", optional(hexRest)}}
	keySyntax       = []field{{"Flags", keyFlags}, {"Protocol", keyProtocol}, {"Algorithm", algorithm}, {"PublicKey", optional(base64Rest)}}
	signatureSyntax = []field{
		{"Typecovered", recordType}, {"Algorithm", algorithm}, {"Labels", number8}, {"OrigTtl", number32},
		{"Expiration", signatureTime}, {"Inception", signatureTime}, {"KeyTag", number16}, {"SignerName", domainName},
		{"Signature", optional(base64Rest)},
	}
)

func optional(read func(*Parser) bool) func(*Parser) bool {
	return func(p *Parser) bool { return len(p.fields) == 0 || read(p) }
}
