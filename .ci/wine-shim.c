// Gives Wine three things that Go needs. It is built as bcryptprimitives.dll,
// which Go's runtime loads first of all, so the programs under test run unchanged.
#include <winsock2.h>
#include <windows.h>
#include <winternl.h>
#include <ntsecapi.h>

#define SIO_UDP_NETRESET _WSAIOW(IOC_VENDOR, 15)
#define NOT_IMPLEMENTED ((NTSTATUS)0xC0000002)
#define NOT_SUPPORTED ((NTSTATUS)0xC00000BB)

// Wine 8 lacks this function.
__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *data, SIZE_T size) { return RtlGenRandom(data, size); }

// Go turns off reports of expired datagrams on each UDP socket. Wine makes none, but refuses the request.
static int WINAPI lenient_ioctl(SOCKET s, DWORD code, void *in, DWORD in_size, void *out, DWORD out_size,
				DWORD *returned, WSAOVERLAPPED *overlapped, LPWSAOVERLAPPED_COMPLETION_ROUTINE done)
{
	return code == SIO_UDP_NETRESET ? 0 : WSAIoctl(s, code, in, in_size, out, out_size, returned, overlapped, done);
}

// os.RemoveAll falls back to an older call, but only if it is refused as Windows would refuse it.
static NTSTATUS WINAPI set_information(HANDLE file, IO_STATUS_BLOCK *io, void *info, ULONG size, FILE_INFORMATION_CLASS kind)
{
	NTSTATUS status = NtSetInformationFile(file, io, info, size, kind);
	return status == NOT_IMPLEMENTED ? NOT_SUPPORTED : status;
}

static void *WINAPI find_function(HMODULE module, const char *name)
{
	if (!IS_INTRESOURCE(name) && lstrcmpA(name, "WSAIoctl") == 0)
		return lenient_ioctl;
	if (!IS_INTRESOURCE(name) && lstrcmpA(name, "NtSetInformationFile") == 0)
		return set_information;
	return GetProcAddress(module, name);
}

// Go finds both by GetProcAddress, so that is the one import of the program to replace.
BOOL WINAPI DllMain(HINSTANCE self, DWORD reason, void *reserved)
{
	if (reason != DLL_PROCESS_ATTACH)
		return TRUE;
	BYTE *program = (BYTE *)GetModuleHandleA(NULL);
	IMAGE_NT_HEADERS *headers = (void *)(program + ((IMAGE_DOS_HEADER *)program)->e_lfanew);
	IMAGE_DATA_DIRECTORY table = headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IAT];
	void **imports = (void **)(program + table.VirtualAddress);
	for (DWORD i = 0; i < table.Size / sizeof *imports; i++)
		if (imports[i] == GetProcAddress)
			imports[i] = find_function;
	return TRUE;
}
